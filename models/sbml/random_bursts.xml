<?xml version="1.0" encoding="UTF-8"?>
<!--
  Transcription in instant bursts. The stoichiometry 'size' is set by a rule that draws a number at each
  burst: the floor of an exponential, which is geometric with the mean burst_size. The transcripts are
  spliced, and then decay.
  Amounts are numbers of molecules.
-->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" level="3" version="2" distrib:required="true">
  <model id="random_bursts" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Transcription in instant bursts. The stoichiometry &apos;size&apos; is set by a rule that draws a number at each burst: the floor of an exponential, which is geometric with the mean burst_size. The transcripts are spliced, and then decay.</p>
    </notes>
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="pre_mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="burst_frequency" value="1.5" constant="true"/>
      <parameter id="k_splice" value="3" constant="true"/>
      <parameter id="d" value="1" constant="true"/>
      <parameter id="burst_size" value="8" constant="true"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="size">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <floor/>
            <apply>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/exponential"> exponential </csymbol>
              <apply>
                <ln/>
                <apply>
                  <plus/>
                  <cn type="integer"> 1 </cn>
                  <apply>
                    <divide/>
                    <cn type="integer"> 1 </cn>
                    <ci> burst_size </ci>
                  </apply>
                </apply>
              </apply>
            </apply>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="burst" reversible="false">
        <listOfProducts>
          <speciesReference id="size" species="pre_mRNA" constant="false"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci> burst_frequency </ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="splicing" reversible="false">
        <listOfReactants>
          <speciesReference species="pre_mRNA" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="mRNA" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_splice </ci>
              <ci> pre_mRNA </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="decay" reversible="false">
        <listOfReactants>
          <speciesReference species="mRNA" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> mRNA </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
