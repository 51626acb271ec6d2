<?xml version="1.0" encoding="UTF-8"?>
<!--
  Elongation as a fixed delay, in minutes. The gene turns on at k_on and off at k_off, and while on
  it starts transcripts at k_tx. Each stays nascent for exactly the time T, unless it is aborted
  first at k_abort. It then becomes mRNA, which decays at d. The annotation on the reaction
  elongation makes its time fixed. Other tools pass it by, and give that step a random time with the
  same mean.
  Amounts are numbers of molecules.
-->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="elongating_gene" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">Elongation as a fixed delay, in minutes. The gene turns on at k_on and off at k_off, and while on it starts transcripts at k_tx. Each stays nascent for exactly the time T, unless it is aborted first at k_abort. It then becomes mRNA, which decays at d. The annotation on the reaction elongation makes its time fixed. Other tools pass it by, and give that step a random time with the same mean.</p>
    </notes>
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="G_off" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="G_on" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="nascent" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="mRNA" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k_on" value="0.05" constant="true"/>
      <parameter id="k_off" value="0.2" constant="true"/>
      <parameter id="k_tx" value="4" constant="true"/>
      <parameter id="T" value="5" constant="true"/>
      <parameter id="k_abort" value="0.03" constant="true"/>
      <parameter id="d" value="0.02" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="activation" reversible="false">
        <listOfReactants>
          <speciesReference species="G_off" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="G_on" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_on </ci>
              <ci> G_off </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="deactivation" reversible="false">
        <listOfReactants>
          <speciesReference species="G_on" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="G_off" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_off </ci>
              <ci> G_on </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcription" reversible="false">
        <listOfReactants>
          <speciesReference species="G_on" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="G_on" stoichiometry="1" constant="true"/>
          <speciesReference species="nascent" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_tx </ci>
              <ci> G_on </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="elongation" reversible="false">
        <annotation>
          <reading xmlns="urn:sbml-pathint" version="1" delay="fixed"/>
        </annotation>
        <listOfReactants>
          <speciesReference species="nascent" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="mRNA" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <ci> nascent </ci>
              <ci> T </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="termination" reversible="false">
        <listOfReactants>
          <speciesReference species="nascent" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> k_abort </ci>
              <ci> nascent </ci>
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
